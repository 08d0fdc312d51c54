# One image for every container. The context is a checkout, or the compiled copy that `redoubt compose` writes.
FROM node:24-slim AS dependencies
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund

FROM node:24-slim AS build
WORKDIR /app
# Only a checkout has tsconfig.json, and something to compile.
COPY package.json package-lock.json tsconfig*.json ./
RUN if [ -f tsconfig.json ]; then npm ci --ignore-scripts --no-audit --no-fund; fi
COPY . .
RUN if [ -f tsconfig.json ]; then npm run build; fi \
  && mkdir /package \
  && cp -r --parents package.json dist src/gateway/public attacks sites compose /package \
  && chmod -R a+rX /package \
  && chmod a+x /package/dist/cli/main.js

FROM node:24-slim
ENV NODE_ENV=production REDOUBT_KEYS=/keys
WORKDIR /app
# A new data volume takes its owner from /data.
RUN install -d -o node -g node -m 700 /data && ln -s /app/dist/cli/main.js /usr/local/bin/redoubt
COPY --from=dependencies /app/node_modules node_modules
COPY --from=build /package .
USER node
ENTRYPOINT ["redoubt"]
