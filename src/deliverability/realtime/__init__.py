"""Real time: the response to a call, the search for the worst call, and the proof.

It works on arrays alone. `clearing/` uses it for cuts, and `verification/` offers it to users.
Read in this order:

    booking.py       what the day-ahead market leaves: reserve and margins
    recourse.py      (5c)-(7b) for one call, as an LP that minimises the overload
    cuts.py          from that LP's duals to an inequality on the day-ahead schedule
    search.py        a quick search for the worst call
    proof.py         the worst call for certain, with the bounds of policy.py
"""
