"""What the tests' own socket servers share."""

import threading


class InAThread:
    """Has a `socketserver` serve from a thread for the length of a `with` block. It goes first among the bases."""

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *failure):
        self.shutdown()
        self.server_close()
