"""From sampled traces to charges and times. It knows no file and no charge model."""
