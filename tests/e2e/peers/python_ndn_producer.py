"""A producer of the contents of `cachemu wire check`, on python-ndn."""

import os
import re
import sys

from ndn import appv2, encoding, security
from ndn.client_conf import default_face

from cachemu import SEGMENT_SIZE, content

SIZE = 20_000
app = appv2.NDNApp(default_face(os.environ["CACHEMU_ADDRESS"]))


@app.route("/content")
def on_interest(name: list[bytes], _parameters: object, reply: appv2.ReplyFunc, _: object) -> None:
    if parts := re.fullmatch(r"/content/(\d+)/seg=([012])", encoding.Name.to_str(name)):
        start = int(parts[2]) * SEGMENT_SIZE
        data = content(int(parts[1]) + int(sys.argv[1]), start, min(SIZE, start + SEGMENT_SIZE))
        last = encoding.Component.from_segment(2)
        meta = encoding.MetaInfo(content_type=None, freshness_period=1000, final_block_id=last)
        reply(encoding.make_data(name, meta, data, security.DigestSha256Signer()))


app.run_forever()
