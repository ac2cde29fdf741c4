"""What FORM, AMV+ and SORM share. `first_order.py` leads through the rest."""
