"""The Blocking Moving Window (Alcolea and Renard, 2010, doi:10.1029/2009WR007943)."""
