"""The screens. A form is posted as it is edited, and with an `action` when one of its buttons is pressed."""
