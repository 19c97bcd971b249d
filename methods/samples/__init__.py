"""Subjects, the sample that the methods see, and what is known of the reference's accuracy."""
