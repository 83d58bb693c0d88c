"""Problems, and the models that map standard normal numbers to their outputs."""
