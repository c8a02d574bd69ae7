"""`Model`: a thin layer over a specification and the engine."""
