"""The outer model: a relaxation of a set from the rows that matter."""
