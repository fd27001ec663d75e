// Bundles the static viewer. `cargo xtask web` adds the page and MapLibre.

export default {
  base: "./",
  logLevel: "warn",
  worker: { format: "es" },
  build: {
    outDir: process.env.SPQ_VIEWER_OUT,
    emptyOutDir: true,
    modulePreload: false,
    rolldownOptions: {
      input: "viewer/start.ts",
      // MapLibre finds its own worker beside itself, so it is copied and not bundled.
      external: [/maplibre\/maplibre-gl\.mjs$/],
      output: {
        entryFileNames: "start.js",
        chunkFileNames: "[name]-[hash].js",
        paths: () => "./maplibre/maplibre-gl.mjs",
      },
    },
  },
};
