"""Files in and files out: the reader, the writer and the pipeline between them."""
