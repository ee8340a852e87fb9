"""What a table's layout means: its header, its columns' roles and its order."""
