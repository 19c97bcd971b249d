"""Tables, figures and pages. They read results and never run a fit."""
