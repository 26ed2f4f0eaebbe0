"""The diagram editor: a page in the browser, and the loopback server behind it.

The page holds the YAML text and its history. For each change it sends the text and an edit, and
gets back the new text and a view of it, so the server keeps nothing but the results of runs.
"""
