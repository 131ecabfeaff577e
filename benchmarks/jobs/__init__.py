"""The timed work, one module a tool. A peer's module may run under another Python, without credalnet.

A module has a `VERSION`. A job is a function from plain values to a dictionary of them, with the
"seconds" of the part that counts. One that bounds a query also gives "lower", "upper", "outer" and "exact".
"""
