"""Copulas, each as a Rosenblatt transform between independent and dependent normal scores."""
