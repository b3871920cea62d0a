"""The command's rival and its floor, in OpenCV alone, for command.py.

python -m scripts.benchmarks.opencv_loop mog2|floor VIDEO FOLDER
"""

import sys

import cv2

mode, video, folder = sys.argv[1:]
capture, subtractor = cv2.VideoCapture(video), cv2.createBackgroundSubtractorMOG2()
size = int(capture.get(cv2.CAP_PROP_FRAME_WIDTH)), int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT))
codec, rate = cv2.VideoWriter.fourcc(*"mp4v"), capture.get(cv2.CAP_PROP_FPS)
writers = [cv2.VideoWriter(f"{folder}/opencv-{index}.mp4", codec, rate, size) for index in range(2)]
while (frame := capture.read()[1]) is not None:
    background = foreground = frame
    if mode == "mog2":
        subtractor.apply(frame)
        background = subtractor.getBackgroundImage()
        foreground = cv2.absdiff(frame, background)
    writers[0].write(background)
    writers[1].write(foreground)
for writer in writers:
    writer.release()
