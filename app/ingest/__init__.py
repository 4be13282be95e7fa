"""Turns files and request bodies into validated events.

`formats` reads bytes into a `Table` of text. `plan` decides which column means what, with the help of `times`, `places`
and `type_column`. `pipeline` applies that plan to each row. `staging` runs these steps for files, and `pushes` for
requests.
"""
