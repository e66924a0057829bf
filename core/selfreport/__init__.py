"""What participants report themselves: questionnaires and annotations."""
