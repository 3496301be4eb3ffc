"""A long horizon, solved one window at a time.

The whole horizon is never joined into one program.

    windows           cuts the horizon, and updates one window with what devices carry
    piece             keeps a window's first periods by name, so that layouts may differ
    loop, checkpoint  the sequence of solves, and a file for each piece
    record            joins the pieces into a point, which has results but no duals
"""
