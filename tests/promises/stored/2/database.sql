CREATE SCHEMA ccd;
CREATE TABLE ccd.attempts (
    attempt_id text NOT NULL,
    serial text NOT NULL,
    part text NOT NULL,
    stage text NOT NULL,
    lot text NOT NULL,
    lot_position integer NOT NULL,
    started timestamp with time zone NOT NULL,
    station text NOT NULL,
    operator text NOT NULL,
    site integer NOT NULL,
    run_type text NOT NULL,
    verdict text NOT NULL,
    reason text NOT NULL,
    bin integer NOT NULL,
    bin_name text NOT NULL,
    hard_bin integer NOT NULL,
    first_failure text NOT NULL,
    duration_s double precision NOT NULL,
    limits_revision text NOT NULL,
    limits_sha256 text NOT NULL,
    plan_sha256 text NOT NULL,
    fixture_id text NOT NULL,
    tags jsonb NOT NULL,
    received timestamp with time zone DEFAULT now() NOT NULL
);
CREATE VIEW ccd.units AS
 SELECT attempts.part,
    attempts.stage,
    attempts.run_type,
    attempts.serial,
    (array_agg(attempts.lot ORDER BY attempts.started, attempts.attempt_id))[1] AS lot,
    (array_agg(attempts.station ORDER BY attempts.started, attempts.attempt_id))[1] AS station,
    min(attempts.started) AS started,
    count(*) AS attempts,
    (array_agg(attempts.verdict ORDER BY attempts.started, attempts.attempt_id))[1] AS first_verdict,
    (array_agg(attempts.first_failure ORDER BY attempts.started, attempts.attempt_id))[1] AS first_failure,
    (array_agg(attempts.verdict ORDER BY attempts.started DESC, attempts.attempt_id DESC))[1] AS final_verdict,
    (array_agg(attempts.bin ORDER BY attempts.started DESC, attempts.attempt_id DESC))[1] AS final_bin
   FROM ccd.attempts
  WHERE (attempts.verdict = ANY (ARRAY['PASS'::text, 'FAIL'::text]))
  GROUP BY attempts.part, attempts.stage, attempts.run_type, attempts.serial;
CREATE VIEW ccd.first_failures AS
 SELECT units.part,
    units.stage,
    units.run_type,
    units.lot,
    units.first_failure,
    count(*) AS units
   FROM ccd.units
  WHERE (units.first_verdict = 'FAIL'::text)
  GROUP BY units.part, units.stage, units.run_type, units.lot, units.first_failure;
CREATE TABLE ccd.instruments (
    attempt_id text NOT NULL,
    name text NOT NULL,
    model text NOT NULL,
    serial text NOT NULL,
    calibration_due date
);
CREATE TABLE ccd.limit_tables (
    sha256 text NOT NULL,
    file_name text NOT NULL,
    content bytea NOT NULL
);
CREATE TABLE ccd.measurement_details (
    attempt_id text NOT NULL,
    "position" integer NOT NULL,
    text text,
    at jsonb NOT NULL
);
CREATE TABLE ccd.measurements (
    attempt_id text NOT NULL,
    "position" integer NOT NULL,
    number bigint NOT NULL,
    name text NOT NULL,
    pin text NOT NULL,
    corner text NOT NULL,
    value double precision NOT NULL,
    unit text NOT NULL,
    low double precision,
    high double precision,
    result text NOT NULL,
    basis text NOT NULL,
    repeat integer NOT NULL,
    uncertainty double precision
);
CREATE TABLE ccd.records (
    attempt_id text NOT NULL,
    sha256 text NOT NULL,
    json_gzip bytea NOT NULL
);
CREATE TABLE ccd.schema_version (
    version integer NOT NULL
);
CREATE VIEW ccd.yield_by_day AS
 SELECT units.part,
    units.stage,
    units.run_type,
    units.station,
    date_trunc('day'::text, units.started, 'UTC'::text) AS day,
    count(*) AS units,
    (avg(((units.first_verdict = 'PASS'::text))::integer))::double precision AS first_pass_yield,
    (avg(((units.final_verdict = 'PASS'::text))::integer))::double precision AS final_yield
   FROM ccd.units
  GROUP BY units.part, units.stage, units.run_type, units.station, (date_trunc('day'::text, units.started, 'UTC'::text));
CREATE VIEW ccd.yield_by_lot AS
 SELECT units.part,
    units.stage,
    units.run_type,
    units.lot,
    min(units.started) AS started,
    count(*) AS units,
    (avg(((units.first_verdict = 'PASS'::text))::integer))::double precision AS first_pass_yield,
    (avg(((units.final_verdict = 'PASS'::text))::integer))::double precision AS final_yield
   FROM ccd.units
  GROUP BY units.part, units.stage, units.run_type, units.lot;
INSERT INTO ccd.attempts VALUES ('a45b1d9d70201x559a', 'A', 'sample', 'final', 'L1', 2, '2026-12-30 06:07:16.92831+00', 'sites-1', '', 1, 'simulated', 'PASS', 'A good chip of a lower grade. Supply current for grade A (VDD): 1.401 mA, should be at most 1.3 mA; 1 guaranteed datasheet row not tested.', 20, 'Grade B', 4, '', 1.3085, 'A', '159e89b32689a5955bbd07de5dfc47ee7b76a4df4750e68859953f61d50fc54c', '711e2a4cf32ac3d7c6b2b0784ba1df92e19f03217c2c476f858dd76bae188d06', 'SAMPLE-A', '{}', '2026-12-30 06:08:04.495886+00');
INSERT INTO ccd.attempts VALUES ('a6c90bf03471cxdf7e', 'B', 'sample', 'final', 'L1', 1, '2026-12-30 06:07:16.088936+00', 'sites-1', '', 2, 'simulated', 'PASS', 'A good chip of a lower grade. Supply current for grade A (VDD): 1.399 mA, should be at most 1.3 mA; 1 guaranteed datasheet row not tested.', 20, 'Grade B', 4, '', 1.6949, 'A', '159e89b32689a5955bbd07de5dfc47ee7b76a4df4750e68859953f61d50fc54c', '711e2a4cf32ac3d7c6b2b0784ba1df92e19f03217c2c476f858dd76bae188d06', 'SAMPLE-A', '{}', '2026-12-30 06:08:04.495886+00');
INSERT INTO ccd.attempts VALUES ('ad522f9e3ce28x4046', 'hot-1-L2-00001', 'sample', 'hot', 'L2', 1, '2026-12-30 06:07:27.173623+00', 'hot-1', '', 1, 'simulated', 'FAIL', 'Output (OUT, code = 255): 2.504 V, should be -10 mV to 2.1 V', 4, 'Analog level', 3, 'out[OUT]', 8.7494, 'A-hot', 'e32036f96aee4788c25bfefaa0f33d56e9cdffe7c56bf0f40473bc5b3e5691be', '711e2a4cf32ac3d7c6b2b0784ba1df92e19f03217c2c476f858dd76bae188d06', 'SAMPLE-A', '{}', '2026-12-30 06:08:04.495886+00');
INSERT INTO ccd.instruments VALUES ('a45b1d9d70201x559a', 'supply_a', 'E36312A', 'SIMULATED-SUPPLY_A', NULL);
INSERT INTO ccd.instruments VALUES ('a45b1d9d70201x559a', 'switch', '34980A', 'SIMULATED-SWITCH', NULL);
INSERT INTO ccd.instruments VALUES ('a45b1d9d70201x559a', 'dmm', '34461A', 'SIMULATED-DMM', NULL);
INSERT INTO ccd.instruments VALUES ('a45b1d9d70201x559a', 'adapter', 'FTDI', 'SIMULATED1', NULL);
INSERT INTO ccd.instruments VALUES ('a6c90bf03471cxdf7e', 'supply_a', 'E36312A', 'SIMULATED-SUPPLY_A', NULL);
INSERT INTO ccd.instruments VALUES ('a6c90bf03471cxdf7e', 'switch', '34980A', 'SIMULATED-SWITCH', NULL);
INSERT INTO ccd.instruments VALUES ('a6c90bf03471cxdf7e', 'dmm', '34461A', 'SIMULATED-DMM', NULL);
INSERT INTO ccd.instruments VALUES ('a6c90bf03471cxdf7e', 'adapter', 'FTDI', 'SIMULATED2', NULL);
INSERT INTO ccd.instruments VALUES ('ad522f9e3ce28x4046', 'dmm', '34461A', 'SIMULATED-DMM', NULL);
INSERT INTO ccd.instruments VALUES ('ad522f9e3ce28x4046', 'switch', '34980A', 'SIMULATED-SWITCH', NULL);
INSERT INTO ccd.instruments VALUES ('ad522f9e3ce28x4046', 'supply_a', 'E36312A', 'SIMULATED-SUPPLY_A', NULL);
INSERT INTO ccd.instruments VALUES ('ad522f9e3ce28x4046', 'chamber', 'TP04300A', 'SIMULATED-CHAMBER', NULL);
INSERT INTO ccd.instruments VALUES ('ad522f9e3ce28x4046', 'adapter', 'FTDI', 'SIMULATED', NULL);
INSERT INTO ccd.limit_tables VALUES ('159e89b32689a5955bbd07de5dfc47ee7b76a4df4750e68859953f61d50fc54c', 'sample.csv', '\x6e756d6265722c6e616d652c6465736372697074696f6e2c70696e732c6c6f772c686967682c756e69742c67756172642c7061747465726e2c62617369732c62696e2c7265766973696f6e0a3130302c636869705f69642c4964656e746974792072656769737465722c2c2c2c746578742c2c303039302c6461746173686565742c372c410a3230302c737570706c795f63757272656e742c537570706c792063757272656e7420666f7220677261646520412c5644442c2c312e332c6d412c2c2c686f7573652c32302c0a3330302c6f75742c4f75747075742c4f55542c2d302e30312c322e312c562c6175746f2c2c686f7573652c342c0a');
INSERT INTO ccd.limit_tables VALUES ('e32036f96aee4788c25bfefaa0f33d56e9cdffe7c56bf0f40473bc5b3e5691be', 'sample.hot.csv', '\x6e756d6265722c6e616d652c6465736372697074696f6e2c70696e732c6c6f772c686967682c756e69742c67756172642c7061747465726e2c62617369732c62696e2c7265766973696f6e0a3130302c636869705f69642c4964656e746974792072656769737465722c2c2c2c746578742c2c303039302c6461746173686565742c372c412d686f740a3230302c737570706c795f63757272656e742c537570706c792063757272656e7420666f7220677261646520412c5644442c2c312e332c6d412c2c2c686f7573652c32302c0a3330302c6f75742c4f75747075742c4f55542c2d302e30312c322e312c562c6175746f2c2c686f7573652c342c0a');
INSERT INTO ccd.measurement_details VALUES ('a45b1d9d70201x559a', 0, '0090', '{}');
INSERT INTO ccd.measurement_details VALUES ('a45b1d9d70201x559a', 2, NULL, '{"code": 0.0}');
INSERT INTO ccd.measurement_details VALUES ('a45b1d9d70201x559a', 3, NULL, '{"code": 255.0}');
INSERT INTO ccd.measurement_details VALUES ('a6c90bf03471cxdf7e', 0, '0090', '{}');
INSERT INTO ccd.measurement_details VALUES ('a6c90bf03471cxdf7e', 2, NULL, '{"code": 0.0}');
INSERT INTO ccd.measurement_details VALUES ('a6c90bf03471cxdf7e', 3, NULL, '{"code": 255.0}');
INSERT INTO ccd.measurement_details VALUES ('ad522f9e3ce28x4046', 1, '0090', '{}');
INSERT INTO ccd.measurement_details VALUES ('ad522f9e3ce28x4046', 3, NULL, '{"code": 0.0}');
INSERT INTO ccd.measurement_details VALUES ('ad522f9e3ce28x4046', 4, NULL, '{"code": 255.0}');
INSERT INTO ccd.measurements VALUES ('a45b1d9d70201x559a', 0, 100, 'chip_id', '', '', 'NaN', 'text', NULL, NULL, 'PASS', 'datasheet', 1, NULL);
INSERT INTO ccd.measurements VALUES ('a45b1d9d70201x559a', 1, 200, 'supply_current', 'VDD', '', 1.40094971, 'mA', NULL, 1.3, 'FAIL', 'house', 1, 0.00147);
INSERT INTO ccd.measurements VALUES ('a45b1d9d70201x559a', 2, 300, 'out', 'OUT', '', 0.0026517879, 'V', -0.01, 2.1, 'PASS', 'house', 1, 8.02e-05);
INSERT INTO ccd.measurements VALUES ('a45b1d9d70201x559a', 3, 300, 'out', 'OUT', '', 2.00162931, 'V', -0.01, 2.1, 'PASS', 'house', 2, 0.00015);
INSERT INTO ccd.measurements VALUES ('a6c90bf03471cxdf7e', 0, 100, 'chip_id', '', '', 'NaN', 'text', NULL, NULL, 'PASS', 'datasheet', 1, NULL);
INSERT INTO ccd.measurements VALUES ('a6c90bf03471cxdf7e', 1, 200, 'supply_current', 'VDD', '', 1.39877079, 'mA', NULL, 1.3, 'FAIL', 'house', 1, 0.00147);
INSERT INTO ccd.measurements VALUES ('a6c90bf03471cxdf7e', 2, 300, 'out', 'OUT', '', 0.0041900294, 'V', -0.01, 2.1, 'PASS', 'house', 1, 8.02e-05);
INSERT INTO ccd.measurements VALUES ('a6c90bf03471cxdf7e', 3, 300, 'out', 'OUT', '', 2.01042116, 'V', -0.01, 2.1, 'PASS', 'house', 2, 0.00015);
INSERT INTO ccd.measurements VALUES ('ad522f9e3ce28x4046', 0, 0, 'stage_temperature', '', '', 44.8, '°C', NULL, NULL, 'LOG', 'house', 1, NULL);
INSERT INTO ccd.measurements VALUES ('ad522f9e3ce28x4046', 1, 100, 'chip_id', '', '', 'NaN', 'text', NULL, NULL, 'PASS', 'datasheet', 1, NULL);
INSERT INTO ccd.measurements VALUES ('ad522f9e3ce28x4046', 2, 200, 'supply_current', 'VDD', '', 1.00593838, 'mA', NULL, 1.3, 'PASS', 'house', 1, 0.00109);
INSERT INTO ccd.measurements VALUES ('ad522f9e3ce28x4046', 3, 300, 'out', 'OUT', '', 0.0039011107, 'V', -0.01, 2.1, 'PASS', 'house', 1, 8.02e-05);
INSERT INTO ccd.measurements VALUES ('ad522f9e3ce28x4046', 4, 300, 'out', 'OUT', '', 2.50382173, 'V', -0.01, 2.1, 'FAIL', 'house', 2, 0.000168);
INSERT INTO ccd.records VALUES ('a45b1d9d70201x559a', 'e3f808c6d3a432763bf8d3ac7fa348a50808611a29ccbe4a5cca2a75fb0882a7', '\x1f8b0800c49f346b04ffad57db8ee3b8117dcf57107a4902d8062fa22ece93777a36696c37c680bb77b109028322a9b6b0b6a4e8d23d8dc67c567e205f9653927cdb99d95d6c8219b849912cd6619d3a64bd05a6ebfca1eeb6850b96810975265cea622eb9f8a8756a8259d0faa6307b8caed0a94dd3a1d99a43bdf7537fdb151d3acb60b3ba5fdfbda7259d79a20f795162e52cd857b4e84e8ccd6d5db545575465b094b3a303c152d056ffea7d69b1943a9d19270598eddb39adae6adf98ae6a600dbda62fb7dd6b4d3bb5c5a1df9bce3b7ca6e9470b0d7d5a0692cb682ee45cf1071e2d79bc14d122958912fcef58006fdb60f9f6098e1687a26bb77931e019512e6cfb8c49d350e39f8b76f07d388fe96bbb335247d848e8d42769a66494a446a75a6799e3b1f3dae5368cbd8fb33832a1cbc358731f25894e53adf24838cd73ab438b8deabd29b72783b1105e9ad0e64a1aab5c6ca34c663c4ec2cc0897a7d28b34e74a8ad84a6c10e5894e9c8ba3cc7891248e473098171fbbbef16388c718cd29966d95772fa6a1e3b3d6cda7f3667c21167cc6d6afddae2a995a08b188c94ad51c0cc288c83cfbc6159642ba5e6d36186bbc69299cc18a3d5595637657d4acca9961fbeac537eca931ce2fd8a6afebfd2bb37dd3f8b263b0388eb015fbd3f737377f5e32b108b96087d58cb5bbaadf3b9679663a76a8da0e630a237f61823df5a63165e7bd63ce74a6dd79dfb1a67a6165d5315005315fc0abac804b6f41d91f320fc6483e0b4a7320b87f257fd83798b3338ddb0e13c35950946dd7f47662ddba87b19d1fc114e5d01e80b06f58d79857daa2366debc11d2cf3a04f06f2eeb6749003274d4e29e27a50168cd9621e30f0449f26d207a9c368161c708288d101e78269ff387b2df8d96d3a568a222260f63d6d519a12bdbe2c28189dffd8a1d7f8b6df5f0427336d019bc1e9a83067401cc337dfdaa6a827c4b70edb17dd2b6bfc5381536c30137feac176db6d4f593fecb40c384f39a6d4a4210d857ff8f06976f65e5e78df0ed1df4ed1a775149f0081477b0244f1e76998c660d984ea4054dd154fbbe1f42ee07dbbbabdc3d0111ef8d2d2710fd028d63d84a4e94c5176afc1922f3817e16788bfce4858fa22f48101c7809f81aa0ba0554f6118d17d787c407b42474ec8488b3889d313beef318e2c0996730c03f608552ed0fc5a24afa082b79f21e53ce190d6ebe87ee8bb7af0ec8bb828b5df025b39d00a8e7cba8ce26f0227e9842399aa73e8fe0fd01a5f7b720d683e47299049bf17a3d49a50fe93ec8e9231a6dd2810adefba7d513e2136b66a4a920fba705e76a05250562436e81ea9779959083b2530ec0e412dfbfdfe18d3b13dd11acb7fe6fae3031bb6f52d7b29ba1d1447b3fffcbb2599695f0f59455730dad038cafc0728d324ec6c675a481fab9b2af38b80305188271d1901d9aa2c3d241b97dd7459bfdb79fb1333a543b663df41de46011c4508976ddfd96ad0cb41e648772681238ae808a77f5e40eaf616bc185cec38361ae7c8b629e7cdc0a950618571a6266519321259d002ab456e536e289cc9e130b6a51e2938ba4f11ba909fe37be3f80af9654fc330fc82abd34e527264d0a59f0204bef08a605ec0e2a4d6572094b8f4b4a60b6febaa1712e6e359af875b70faf8cbceca5063ff9f9feb957f78325c7988dcb874502417c718a173e52d4f06d2fbe7d34df35351d21369e0155d446d3b3ede562d71a2f1ac18d8b5b97f9c0d24c12ba0293efeb1056ff6e6b565d69474efe2a606019f7127671e373b7a047a606fd537f4a60b066a9ea15d11f484102e408488ecef55a4841c5e2ac727e8e6f6fef16ef5f0fe66be795cafef7edcd268315d5b58f29d7f6d715574ecc1db5d59edaba7c2b7b3c9d0ecf3d533e8ec42cdf1e05984f81521cc19e79011702e7878b7be5d2f9742c618c7b368b9a4db295e2e371fde7df79e84fdfcec1c9e00500bb32fb2e9be77c3151d0c4a3ac9ca48f6334415a609ff1ac21f6e1fdefded1adfea092f533c9daee08d462ed10d2b814d8bb95c840a3f3c2690fad7e045ff133c4aa94b6c6124be82ede6fefe1ad89703a7423271810ceb66ab0557f83fc7afd0f44b6de88d9cf310dd5f83a8758840fede081e73e90cf3db879b5bec79aa924e24a37ae5829a346f76bfde6cdeb3c9c819174d3dd3ee71432fd3df442d487d8de28a32094d2a5b06195e2d76dd81522817c22689f2a9b1c6c84caad47095a44a5ba52391984ca13cc96d1ac6f8675de6a5b722f456a93cf621a7726435d43f78db29a39d1479688442e59165b94fb308c58bb789d34225b9e0a9cb4c9aa07af4d60b8e1228e11947b1235191c0145ecdd62f9094f02c4ab24ca264112e14096a20e8b00a45187919867017a612658d8d628877923b93796b63159a2cf402f5a9425a05a722492b2f5023f9c49990eb2c57ca4b9be592473a114ea1cc4b62ec64f2341799533ee7da1b1d1b19ab284b50757dfac37f01be00ca810a0f0000');
INSERT INTO ccd.records VALUES ('a6c90bf03471cxdf7e', '41cd5356d5e68a3411f624aa5f37d61d60012f8051ac759febc3515b06d9d3aa', '\x1f8b0800c49f346b04ffad57db8ee3b8117dcf57107a4902d802495137e7c933dd9b34b61b63c0dd1b2441605024d516d696145dbac768cc67ed0fe4cb724a926f73d95d0c0234dca44816cfe1a92a16df3cdd756e5f779bc27a0b4f4726e559ce03150bf3d1e6b1f3665eeb9a42ef30fa0e9d5a371d9aadded73b1aa4fea62b3a7416de7af9b0babfa5259d7ea60f795162e5ccdb55b4e85e8ccd4d5db5455754a5b710b32380a1ddbafff4ae34588a011819277998edda39adae6ad7e8ae6a600dbda62f37dda1a69dda62dfef74e72c3ed3746f21070b0d7d5a7892cb682ee43ce08f3c5af07821229f27491a44ffc402a06dbdc5db27002df645d76ef262e033b2f44dfb8249d350e35e8a76c0ee2dcf5fdbad9661848d4498ba24cd021925a90ed330cc32cb63eb429b1b153b176771a495cd551c7217254998a6619047c2863c37a1323059ef74b939198c8570522b9307529bc0c626ca64c6e344655ad83c954ea4d04b8ad8486c10e54998581b47997622492c8f60302f3e767de34689478de684bdadf2ee5537747cc6d8f974de8cfbc2e733b63a74dbaa64812f841f9395aad96bc808655e5c630b4392ae96eb35c61aa75b92d35bb2e7aab2cc6c8b9a5539d36c57bdba863d37da3a9fadfbbade1d98e99bc6951d83c571842dd99f7ebab9f9f382093f4853b65fce58bbadfa9d659963ba63fbaaed680c237f61823df7bad165e79c655677badd3ad7b1a67a6565d531b80a34f7812a2b00e9cd2bfb7de6e03192cfbc52ef89ee5f090f237fdeeac66e86896ae61565db35bd99bc6ed5c3d8d68d648a72680f44d83bd635fa405bd4ba6d1d7c07cb1cdc2783f36e377490834fea9c42c4f6705978cc06f3841fa52a3d4df416dc8fc32898797b9c2034dae35c30ed5f67d4829f61d3b1928a5040ef7adaa2d4257a7d5990189dfbd8a1d7b8b6df5d8893e9b6804def74549833308e81cdb5a629ea89f19dc5f64577608d7b2e708a0d66e25f3dd86ebbcd29ea879d161ee729c7949a724843f20f1f3ecdcee8e505fa76507f33a94feb481f0fc2a33d1122fd9338e631ce6862b52757dd16cf5b3a3d9cd489de0fcbbb7b0c1de9c15f5a3aee811a69dd2391349d2ecaee40e7ccb9505f30feb647c2d257a90f1e7014fc4c34b8205af524c3c8eec3d323da133b02a144cab94ce16d13bf9f308e28f116730c23b846aad247f344750ab3af521d2c7dc694f38423ff5dabfba1efea01d957795168bf79a6b2702b00f974a9e2ef2227819e2b2944f4ffa4d6b8da1134b0f9424f2ec2efe728c39058fe9bec8e29630cbb3141b4aeeb7645f90c6d4cd594943ee8c279ddc295bcb2a26483ee518fcbc882ec14c0b03b885af6bbdd51d3b13dc98ee59fc9f3f4c8866d5dcb5e8b6e8b8c13b2fffed2529a690ffbaca22b186de4388afc4764a629b1b3ad6e91fa58dd5499f33de244124f79642464aab27448d9b8eca6cbfafdd6999f992e2da21dfb0ee96d4c806312c265db77a61af2e590e628ef4c096e7091081e7a5e40d9edcd9b625c0f1354007db4d5356592210211d52db819c432c502a2f955a312c0391ffb76bf1fdb321c5d70844f0a5da49f63bd71ac427e1da9520a403e873aed242547045de216e0758132c2da4b940afe7d452a1097486bbaf036b67aa5c47c3cebd5700b4e1f7f1dac0c79f225d82b7c2819ae21493ae80bc814fac7738c60ed0a2ed0c241dccbe9a6f9b928a9441afc8a2ea2b61d8bb7654b3ed138560cdeb57e789a0d4e822aa0293efeb185dfecf4a165469774efe2a68603bee04ece1c6e76f488f4e0bd55df504de70dae79d6e1ca414f0c010149889cfd36880221874ae55882aeef1e9eee978fb737f3f5d36a75ff8f0d8d16d3b585253fba438baba2638fce6ccb6a573d17ae9d4d86665fae9e21cffac11c058faff02b14cc696b111100e73dbe5fddad160b21638ca32c5a2c820815db62b1fef0fec75b4aece7b2732801902df4aec8a6fbde0e57b43764d229ad8cce7fa618a834e1df62f8f7bbc7f77fbbe6b77c46658ad2e98ade68e492ddb012dc423197be0af0c3632219fe063d15f134fe7e7ae47497dc5424bec1ede6e1e19ad8d7850b1499b8608675b3a5cf03fccdf12b42faa536f74339e70adddfa218860a427eaf82c7503ad3fce1f1e60e7b9e5e49272793d70c69deec61b55edfb2c9c899174d3dbbddd39a2ad3dfe55a88e41a8f2b8a2434e9d932a4e177feb6db5308e53ae278d385b1353ad052a5994d844b7426f258a7210a5423b94dac7681caf16688957636d326974a281b53ddff6e78ff2c3cc5332cc7f323047c2333adf2442b99083c15e3d465ca09a512696410bb3017411ae7290a073867140746253085aad9381f41096449a09d89a4cc204792bad8226bd834b6610adb4198a4369078c64452d930a35113e7324b7303f87960328495777a24b90c4fa0349081941197310f0217f150a6295e58590cd47994e736938687ce6522b39a2b835225e426513a4bbd4f7ff81f4f2963a40a0f0000');
INSERT INTO ccd.records VALUES ('ad522f9e3ce28x4046', '8a4e3e998e558de51953aa35aafb4745e8c5f0b7489e616e12799c6c40443cb4', '\x1f8b0800c49f346b04ffa558db6edbc819beef5310bc690b48c49cc82105f442eb78bbc6da8db092b3688b42180e87161b895479b0e3067ea7def405f6c9fafd24757292cdee3608040e39ff3fdff79fc71f7dd3b66eb76fd745e6cf7c938542e48993d689f883622af2277ee3eac26cf17553b5533ebd1553867f1c5ff6a66ef1be31bbfdd68deb755bb458ccfce5fc6e717b4df2ad79a01710c76a8bdf997f2b86c7f5be6a8ab6a84a7fc627072cfd73e3fed5b9d242101fa062d83460806cb577b569ab1abab0aabb72dd3eefe994a6d8755bd3ba0cafa1fa285fd3ab992f9888a65c4c255bb168c6f44ce8806b1909f937080069e3cf3ebe0066b12bda669d173d9781610006816d1eb171fc5cbbc7a2e9d1fbf3e9c86f106c364684110e74523019e549649c533a8ead08d3dce5c6b05cca2c8c5c62b33c77da86519ab31c36d732b5612a5d18253cedcdba35e5faa85073ee84513697c25899691ba522653a56a9e1599e08c7939c49c1b51556e9288fc338cb74941ac7e33863e4d1bcf8d076b51b7c3ef8693a277b5579fb646a32a3b5d974b4bac7021eb089b7786e3755e9c980f3409396aade193813fe797475565872ecb7f39b5b7cab9d69c8a9fedbaedd77adf787b7f7ab8967abcc797ff24418fe71e6892064ca7b37f19a4dd56d332f75de94336ff7ce6b2b7ce4de3be8490b28f9e897dd2e75f0b59af8a5d911be7969b6d583b7758f6e8b7d1b5367eb7eb39cf845d9b47567c78859e0f876e33cbb29f65e51f6cfb5fba7b3785d9be700d27bd3340e8ecfcdb671707e8ac0dbac897e1f5126272f641d020ebe5e63631c689500ccb8113608031d4b586207e230edce952df6fdfd049d1da1f7f9b0a6aca310c666287f34db0e672915c413bf2b0b32e54fffb9c297da35ddb64f99b77fc632354d01c5c883ae21c19eb3003ad7d8bad88f9c5727e59e19e837957def5aff657282c4d909145987e2e10805862eb11ab1b4ee0325ef11cc62be5cd2e9239accb4a6d938e81f11e9d7886e3258a4689fbdda3d144d0b675256bb3da8b4ae69d7c71ad29f34f3194b18b6eca93cd51448fd8b73f4e20c7dd3edf7dbe7b5edea1ac7901cc58dffeecd1b3c8fb6450cb33091b13c59784741bf291e36706080c0f912bd4b63c3681d0a53dd9aa26c9ffd198362ce92d78c973d266fc4e4215bbc87da2001fa4cfb1cf5feb33f43ec22084f6e926744abeec40e297562472064c238e70cb61fbd4619b4ad9efcd9149f119c0355e4d62fa48a08ff84296331fb24de862cc7699f752915898f3e257f6fac975f4d8e4a858c51d2e0a35f416dac458720bdf022a8d56eef081ad87cca92470893cba4fae52451e002f6f2f20f524cd14d9d874ac150ba1ad7b6dba27c80b96c559754d7a8873d6d104b7e5979353cf6f9d44254535181dedeab65b7dd1e9c3a3c8fc681f82be8f72baf3fd635de53d16e500643efa7ff3654fc9ae75d5a517bc77359f5156f857239f6086f631a0fa0f67595bac0274ee4e3b1b60d846c559628a7903ff4feab8db3ef3d536648779cdbd7dca12a0f8511fdbb6b6dd557f2bef852e1391653046b84103d0950c9fde88f496efa205232c4bc90993d95923e0591800db85924739f0cb0a8c168013b1fd6d96e373cc3e376638696427b5938c4e4e89fcabc3fe3f223b4f4d94b4de4b26aff1c09740416c500f99ac61115edb80412be26c52f80bd2a948739eb307d9dd0e40663cb2b932a86807e8d65b488e031596f28a2837db500f4337b8644e5081d4653d125762a8017fe90fcdca8fbeac9d5ebac7aa2a672089305bdf4c69727f89f8b08a1421cf81aff39649e24979005513887cc29a50f31a0b0b8c0cbe23e6331501c5af7fba2a491b14f0aeaec4d330cb2f38602ba765ed1a7c6f2ee7ed24738a6a1baf8f0fb0641bf35cf8d674d09591a6c903d8f8e461c7401ac88769f7a5557d384ebf779752277915d8418a7a37a52924aa522de7790c354bebcb9bbbf9dafaedf4cdfdcdd616731765a6cfede3d37e86eadb77276535618980ad74c0615930bb9c93c6012ffa7f8e521fdd2330b420cfb0a4be83559866406347f75b5b859cc661ca3330221e0b39912b14866b3e5dbabefafa9299d86f0be9b2152ccb648c7f929a3490794a9c58d1937e4ed39cb24665f60b9fcf16675f5dd25d1f90302befc84272939e339484ed04df854044ae287e929e682f06bf4a2300aff0f7a87c43a11bc9691e4e24b0cef178bdbbfaee9eb579d392a3a67394a8327861aa21728fc72f535924a6af9db491e0aea89e36ac11466972f90bcfa6e7ef7cdf50f971c57d7778bd50f6fff72733539489f311b4526ef50346400e77d8d91c05de9b7333a548713a36f576f6e70e6f1427c4ca14b16b46d72b7582eafbd51c789c405e4fbe537a4ee7863fd996441dfdde3ea4c95018f742ded7be2e5953cd8b43b2a1286a9546b6d4c9e8bd8a4a94b5d149ac4d055914bce73ad72173a11c642eb8c731de94c088b6b6988313b4d00ea9562baf56206d7923361581a09115bcea2dc3069e33c7586272252509de12a9d859c1915e582699e5ae39449e2446711a519ae5cd605a84450874b711e9b30ce957269ae329785d2aac865b1c853c963a7ac4ae30c375891a661c223dc7755c88c7682e7503fa8cbf3c206ff2ee826a12d00e1ba4dec84ca4402791727714f56e34ecd22c1226da550112e9f2c14a14862932bfcbdc3721ba126f9c77bb6c8f3384ea5c859a68d4eb98a8c90a963dac6dce6b1764eba384f64a813936a952536724a0a69194bad10c27ff9ddff00b417e2f65e110000');
INSERT INTO ccd.schema_version VALUES (1);
ALTER TABLE ONLY ccd.attempts
    ADD CONSTRAINT attempts_pkey PRIMARY KEY (attempt_id);
ALTER TABLE ONLY ccd.limit_tables
    ADD CONSTRAINT limit_tables_pkey PRIMARY KEY (sha256);
ALTER TABLE ONLY ccd.measurement_details
    ADD CONSTRAINT measurement_details_pkey PRIMARY KEY (attempt_id, "position");
ALTER TABLE ONLY ccd.records
    ADD CONSTRAINT records_pkey PRIMARY KEY (attempt_id);
CREATE INDEX attempts_lot_idx ON ccd.attempts USING btree (lot);
CREATE INDEX attempts_serial_idx ON ccd.attempts USING btree (serial);
CREATE INDEX attempts_started_idx ON ccd.attempts USING btree (started);
CREATE INDEX instruments_attempt_id_idx ON ccd.instruments USING btree (attempt_id);
CREATE INDEX instruments_serial_idx ON ccd.instruments USING btree (serial);
CREATE INDEX measurements_attempt_id_idx ON ccd.measurements USING btree (attempt_id);
