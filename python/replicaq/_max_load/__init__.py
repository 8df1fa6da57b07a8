"""The largest stable load at a finite number of servers, by simulation."""
