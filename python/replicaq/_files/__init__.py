"""Reading traces and study files as people save them, and the format of saved results."""
