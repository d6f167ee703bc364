"""A content provider: announces contents, sells them and serves their bytes."""
