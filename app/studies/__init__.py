"""The bundled studies. Every `Study` in this package is found by its name."""
