"""From a stream of events to a histogram for each channel."""
