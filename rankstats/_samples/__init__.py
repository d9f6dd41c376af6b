"""From data as people hold it to tie groups and their scores."""
