"""First passage from the partial differential equations of a diffusion process."""
