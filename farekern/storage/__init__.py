"""The files that farekern writes and reads back."""
