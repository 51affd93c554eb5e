"""Recording a run, and repeating it. See docs/recording.md.

The worker copies each frame that it has processed into a second ring (`tap`). The supervisor starts the
recorder and queues a copy of its messages for it (`switch`, `feed`). Only the recorder (`process`) touches
the disk, and nobody waits for it.
"""
