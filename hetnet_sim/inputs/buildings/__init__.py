"""Buildings, from a file or as an invented street grid."""
