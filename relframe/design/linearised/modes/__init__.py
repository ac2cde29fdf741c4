"""A failure mode as a tangent plane that follows the design, and how several modes are joined."""
