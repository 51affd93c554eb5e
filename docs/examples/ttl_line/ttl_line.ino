// Arduino firmware for config/ttl-line.toml: the line "H" raises a pin, and any other line lowers it.
// Silence lowers it too, which covers a computer that has frozen or lost power.
// Fit a pull-down resistor: the pin floats while the board resets.

const int LINE_PIN = 7;
const unsigned long SILENCE_MS = 500;

unsigned long heard_ms = 0;
char command = 0;  // 0 before a line's first character, '?' once it has too many

void setup() {
  digitalWrite(LINE_PIN, LOW);
  pinMode(LINE_PIN, OUTPUT);
  Serial.begin(115200);
}

void loop() {
  if (millis() - heard_ms > SILENCE_MS) digitalWrite(LINE_PIN, LOW);

  int received = Serial.read();
  if (received == '\n') {
    digitalWrite(LINE_PIN, command == 'H' ? HIGH : LOW);
    Serial.println(command == 'H' || command == 'L' ? "OK" : "ERROR");
    heard_ms = millis();
    command = 0;
  } else if (received >= 0 && received != '\r') {
    command = command ? '?' : received;
  }
}
