"""What a run found, as typed values, and how they are kept and opened again."""
