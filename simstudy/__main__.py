"""`python -m simstudy`."""

from .cli.main import program

if __name__ == "__main__":
    program()
