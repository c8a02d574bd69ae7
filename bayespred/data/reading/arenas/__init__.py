"""Files in which one arena takes several rows."""
