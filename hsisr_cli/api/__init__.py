"""The public functions, with a keyword for each flag. The commands call them too.

They turn what users give into what the pipeline takes, and hold no method of their own.
"""
