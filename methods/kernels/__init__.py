"""The compiled inner loops. They trust their input: the methods check it."""
