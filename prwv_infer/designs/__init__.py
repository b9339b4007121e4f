"""Conditions, designs, doses and screens, in one multilevel model of the dishes."""
