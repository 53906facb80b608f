"""What the tests share: synthetic inputs, independent references and ways to run farekern."""
