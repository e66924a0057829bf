# Two servers that publish through one broker. Never run with Docker by the maintainers; see ../configuration.md.
x-server: &server
  build: ../..
  depends_on: [broker]
  restart: unless-stopped

services:
  broker:
    image: eclipse-mosquitto:2
    command: mosquitto -c /mosquitto-no-auth.conf
    ports: ["127.0.0.1:1883:1883"]
  room-a:
    <<: *server
    command: run room-a.toml --no-browser
    ports: ["127.0.0.1:8750:8750"]
    volumes: ["room-a:/data", "./room-a.toml:/data/room-a.toml:ro"]
  room-b:
    <<: *server
    command: run room-b.toml --no-browser
    ports: ["127.0.0.1:8751:8750"]
    volumes: ["room-b:/data", "./room-b.toml:/data/room-b.toml:ro"]

volumes:
  room-a:
  room-b:
