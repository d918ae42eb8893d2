"""From traces to charges: by a window, or pulse by pulse."""
