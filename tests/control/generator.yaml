# A function generator for pyvisa-sim that knows the commands of config/function-generator.toml.
spec: "1.1"
devices:
  generator:
    eom:
      TCPIP INSTR: {q: "\n", r: "\n"}
    error:
      error_queue:
        - q: "SYST:ERR?"
          default: '+0,"No error"'
          command_error: '-100,"Command error"'
    dialogues:
      - {q: "*CLS"}
      - {q: "FUNC SIN"}
      - {q: "FREQ 1.94E6"}
      - {q: "VOLT:OFFS 0"}
    properties:
      amplitude:
        default: 0.1
        getter: {q: "VOLT?", r: "{:.3f}"}
        setter: {q: "VOLT {:f}"}
        specs: {min: 0.01, max: 10, type: float}
      output:
        default: "OFF"
        getter: {q: "OUTP?", r: "{:s}"}
        setter: {q: "OUTP {:s}"}
        specs: {valid: ["ON", "OFF"], type: str}
resources:
  TCPIP::localhost::INSTR: {device: generator}
