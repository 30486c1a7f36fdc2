"""VaNDI and the UNet. Both refine NDI's map. This is the only code that imports torch."""
