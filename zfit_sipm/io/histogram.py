def as_hist(h):
    return h


def reading_notes(h):
    return {}
