"""Says whether a receiver's position may be used right now: python subscriber.py NAME HOST PORT"""

import json
import sys
import time

import paho.mqtt.client as mqtt


def on_report(_client, last, message):
    report, now_s = json.loads(message.payload), time.monotonic()
    usable = report["usable"] and report["live"] and not message.retain
    if usable:  # a report that was held up is older than it looks, and its time tag tells by how much
        tag_s = report["gps_week"] * 604800 + report["gps_tow_s"]
        due_s = last["due_s"] + 1.001 * (tag_s - last["tag_s"]) if report["run"] == last["run"] else now_s
        last.update(run=report["run"], tag_s=tag_s, due_s=min(due_s, now_s))
    last["until_s"] = last["due_s"] + report["valid_for_s"] if usable else 0


last = {"run": None, "due_s": 0, "until_s": 0}
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, userdata=last)
client.on_connect = lambda *_: client.subscribe(f"raimd/{sys.argv[1]}/report")
client.on_message, client.suppress_exceptions = on_report, True
client.connect_async(sys.argv[2], int(sys.argv[3]), keepalive=5)
client.loop_start()
while True:
    print("usable" if time.monotonic() < last["until_s"] else "NOT USABLE", flush=True)
    time.sleep(0.2)
