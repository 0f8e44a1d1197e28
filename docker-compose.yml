# Written by `soopnav compose`. docs/how-to/testbed.md describes it.
x-node: &shared1
  image: ${SOOPNAV_IMAGES:-soopnav}-node
  pull_policy: never
  restart: on-failure
  read_only: true
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']
  logging:
    driver: json-file
    options:
      max-size: 10m
  init: true
  tmpfs: [/tmp]
  dns_opt:
  - timeout:1
  - attempts:1
  depends_on: [broker]
  environment:
    SOOPNAV_BROKER: mqtt://broker:1883
    SOOPNAV_WAIT: 'true'
    SOOPNAV_SCENARIO: default
    SOOPNAV_RADIO: emulator:default
services:
  broker:
    image: ${SOOPNAV_IMAGES:-soopnav}-broker
    pull_policy: never
    restart: on-failure
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    logging:
      driver: json-file
      options:
        max-size: 10m
    build:
      context: "."
      target: broker
      args: [SOOPNAV_BASE, PIP_INDEX_URL, PIP_NO_INDEX]
    ports:
    - 127.0.0.1:${SOOPNAV_MQTT_PORT:-1883}:1883
  beacon-north-dab:
    <<: *shared1
    command: [beacon, --, "north-dab"]
    build:
      context: "."
      target: node
      args: [SOOPNAV_BASE, PIP_INDEX_URL, PIP_NO_INDEX]
  beacon-south-east-tv:
    <<: *shared1
    command: [beacon, --, "south-east-tv"]
  beacon-south-west-lte:
    <<: *shared1
    command: [beacon, --, "south-west-lte"]
  beacon-east-fm:
    <<: *shared1
    command: [beacon, --, "east-fm"]
  beacon-north-east-lte:
    <<: *shared1
    command: [beacon, --, "north-east-lte"]
  beacon-south-dab:
    <<: *shared1
    command: [beacon, --, "south-dab"]
  beacon-north-west-tv:
    <<: *shared1
    command: [beacon, --, "north-west-tv"]
  beacon-west-gsm:
    <<: *shared1
    command: [beacon, --, "west-gsm"]
  agent-a:
    <<: *shared1
    command: [agent, "--id=a"]
  agent-b:
    <<: *shared1
    command: [agent, "--id=b"]
  dashboard:
    <<: *shared1
    command: [dashboard, --host=0.0.0.0]
    ports:
    - 127.0.0.1:${SOOPNAV_WEB_PORT:-8750}:8750
