# Four edges, on the ports 8000 and 8012 to 8014. A trace must have four too.
# docker compose -f docker-compose.yml -f docker-compose.edges.yml up

x-four: &four
  environment: {EDGETWIN_EDGES: 4}

x-ensp: &ensp
  extends: {file: docker-compose.yml, service: ensp}

services:
  provider-1: *four
  provider-2: *four
  users: *four

  ensp-2:
    <<: *ensp
    command: edgetwin serve ensp --number 2 --port 8000
    environment: {EDGETWIN_URL: "http://ensp-2:8000"}
    ports: !override ["127.0.0.1:8012:8000"]

  ensp-3:
    <<: *ensp
    command: edgetwin serve ensp --number 3 --port 8000
    environment: {EDGETWIN_URL: "http://ensp-3:8000"}
    ports: !override ["127.0.0.1:8013:8000"]

  ensp-4:
    <<: *ensp
    command: edgetwin serve ensp --number 4 --port 8000
    environment: {EDGETWIN_URL: "http://ensp-4:8000"}
    ports: !override ["127.0.0.1:8014:8000"]
