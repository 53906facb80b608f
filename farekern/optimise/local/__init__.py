"""One local solve of a nonlinear programme. Nothing here knows of transit."""
