"""Files that ship with farekern: the demo scenario and the tiny city."""
