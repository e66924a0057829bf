// A soft chord that swells slowly, made here so that there is no file to ship or fetch.

let context;
let volume;

export function calmSound(playing) {
  if (playing && !context) build();
  if (!context) return;
  if (playing) context.resume();
  volume.gain.setTargetAtTime(playing ? 0.05 : 0, context.currentTime, playing ? 2 : 0.4);
}

function build() {
  context = new AudioContext();
  volume = new GainNode(context, { gain: 0 });
  volume.connect(context.destination);
  // The swells are slower than any breath, so that the sound does not pace the breathing.
  [[131, 47], [196, 61], [262, 37], [330, 71]].forEach(([pitch_hz, swell_s]) => {
    const tone = new OscillatorNode(context, { frequency: pitch_hz });
    const swell = new OscillatorNode(context, { frequency: 1 / swell_s });
    const level = new GainNode(context, { gain: 0.6 });
    swell.connect(new GainNode(context, { gain: 0.35 })).connect(level.gain);
    tone.connect(level).connect(volume);
    tone.start();
    swell.start();
  });
}
