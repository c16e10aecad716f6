"""Scaling video: frames in any array library (`scaler`), and files through PyAV (`file`).

`transcode` joins the steps of a run:

    read     inputs → clock → source, with looks and timing
    decide   design, from canvas, colours and encoding; carried, for the other streams
    scale    lanes → frames → planes
    write    output, with sound and tags; or plain
"""
