"""Online false discovery rate control that learns from context."""
