--
-- PostgreSQL database dump
--


-- Dumped from database version 15.18 (Debian 15.18-0+deb12u1)
-- Dumped by pg_dump version 15.18 (Debian 15.18-0+deb12u1)

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

SET default_tablespace = '';

SET default_table_access_method = heap;

--
-- Name: lightloom_meta; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.lightloom_meta (
    version integer NOT NULL,
    epoch bigint NOT NULL,
    tick bigint NOT NULL,
    clock double precision NOT NULL,
    skew double precision NOT NULL,
    last_arrival bigint NOT NULL,
    last_position bigint NOT NULL,
    announced bigint NOT NULL,
    downtime double precision NOT NULL
);


--
-- Name: lightloom_progress; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.lightloom_progress (
    arrival bigint NOT NULL,
    remaining_bytes bigint NOT NULL,
    weight double precision NOT NULL
);


--
-- Name: lightloom_results; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.lightloom_results (
    "position" bigint NOT NULL,
    arrival bigint NOT NULL,
    ended double precision NOT NULL,
    remaining_bytes bigint NOT NULL,
    weight double precision NOT NULL,
    tick bigint NOT NULL,
    release double precision NOT NULL,
    completion double precision NOT NULL,
    flow_time double precision NOT NULL
);


--
-- Name: lightloom_transfers; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.lightloom_transfers (
    arrival bigint NOT NULL,
    key text NOT NULL,
    src text NOT NULL,
    dst text NOT NULL,
    size_bytes bigint NOT NULL,
    weight double precision NOT NULL,
    release double precision NOT NULL,
    asked_release double precision,
    as_json integer NOT NULL
);


--
-- Data for Name: lightloom_meta; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.lightloom_meta (version, epoch, tick, clock, skew, last_arrival, last_position, announced, downtime) FROM stdin;
1	1	50	1797911293.0813184	0	22	8	6	0
\.


--
-- Data for Name: lightloom_progress; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.lightloom_progress (arrival, remaining_bytes, weight) FROM stdin;
4	998000	0.3333333333333333
7	10000000	2.5
3	984000	10
14	998000	0.3333333333333333
17	10000000	2.5
13	990000	11
\.


--
-- Data for Name: lightloom_results; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.lightloom_results ("position", arrival, ended, remaining_bytes, weight, tick, release, completion, flow_time) FROM stdin;
1	1	1797911290.7785988	0	0.1	4	1797911290.5974133	1797911290.7785988	0.18118548393249512
2	2	1797911290.8861685	999000	1000	6	1797911290.7991574	1797911290.8861685	0.08701109886169434
3	10	1797911291.5342648	3000	1	19	7258118400	1797911291.5342648	-5460207108.465735
4	11	1797911291.7785988	0	0.1	24	1797911291.586542	1797911291.7785988	0.19205689430236816
5	12	1797911291.8854122	999000	1000	26	1797911291.7917929	1797911291.8854122	0.09361934661865234
6	20	1797911292.5351963	3000	1	39	7258118400	1797911292.5351963	-5460207107.464804
7	21	1797911292.9785988	0	1	48	1797911292.6526246	1797911292.9785988	0.3259742259979248
8	22	1797911293.0285988	0	1	49	1797911292.700029	1797911293.0285988	0.3285698890686035
\.


--
-- Data for Name: lightloom_transfers; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.lightloom_transfers (arrival, key, src, dst, size_bytes, weight, release, asked_release, as_json) FROM stdin;
1	msgpack/announced	c	d	2500	0.1	1797911290.5974133	\N	0
2	msgpack/cancelled	a	b	1000000	1000	1797911290.7991574	\N	0
3	msgpack/partly moved	a	b	1000000	10	1797911290.933509	\N	0
4	msgpack/moved and reweighted	a	b	1000000	100	1797911291.039574	\N	0
5	msgpack/waiting	b	a	8589934593	1	1797911291.1877341	\N	0
6	msgpack/東京/Zürich 🌍 'a\\b"	a	c	10000000	1	1797911291.2354336	\N	0
7	msgpack/reweighted	a	d	10000000	1	1797911291.283963	\N	0
8	msgpack/parked	c	gone	4000	1	1797911291.384483	\N	0
9	msgpack/scheduled	c	d	3000	1	7258118400	7258118400	0
10	msgpack/cancelled early	c	d	3000	1	7258118400	7258118400	0
11	json/announced	c	d	2500	0.1	1797911291.586542	\N	1
12	json/cancelled	a	b	1000000	1000	1797911291.7917929	\N	1
13	json/partly moved	a	b	1000000	11	1797911291.9344487	\N	1
14	json/moved and reweighted	a	b	1000000	100	1797911292.041899	\N	1
15	json/waiting	b	a	8589934593	1	1797911292.1850562	\N	1
16	json/東京/Zürich 🌍 'a\\b"	a	c	10000000	1	1797911292.2350612	\N	1
17	json/reweighted	a	d	10000000	1	1797911292.2852046	\N	1
18	json/parked	c	gone	4000	1	1797911292.385361	\N	1
19	json/scheduled	c	d	3000	1	7258118400	7258118400	1
20	json/cancelled early	c	d	3000	1	7258118400	7258118400	1
21	msgpack/unannounced	c	d	1500	1	1797911292.6526246	\N	0
22	json/unannounced	c	d	1500	1	1797911292.700029	\N	1
\.


--
-- Name: lightloom_progress lightloom_progress_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_progress
    ADD CONSTRAINT lightloom_progress_pkey PRIMARY KEY (arrival);


--
-- Name: lightloom_results lightloom_results_arrival_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_results
    ADD CONSTRAINT lightloom_results_arrival_key UNIQUE (arrival);


--
-- Name: lightloom_results lightloom_results_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_results
    ADD CONSTRAINT lightloom_results_pkey PRIMARY KEY ("position");


--
-- Name: lightloom_transfers lightloom_transfers_key_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_transfers
    ADD CONSTRAINT lightloom_transfers_key_key UNIQUE (key);


--
-- Name: lightloom_transfers lightloom_transfers_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lightloom_transfers
    ADD CONSTRAINT lightloom_transfers_pkey PRIMARY KEY (arrival);


--
-- PostgreSQL database dump complete
--


