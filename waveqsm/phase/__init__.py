"""Complex images to tissue fields on one grid."""
