<?php
// Put this file on web space that you will keep, and point your software at it.
// It passes licence calls on to your shop, so the shop can move or close without locking anyone out.

const SHOP_URL = 'https://shop.example.com';

// The way out: true makes every token valid, without asking the shop.
const VALIDATE_EVERYTHING = false;

function answer(int $status, string $body): void
{
    http_response_code($status);
    header('Content-Type: ' . ($status === 200 ? 'application/json' : 'text/plain; charset=utf-8'));
    header('X-Content-Type-Options: nosniff');
    header('Cache-Control: no-store');
    exit($body);
}

$action = $_POST['action'] ?? '';
if (!in_array($action, ['validate', 'update'], true)) {
    answer(400, 'Post an action: validate or update.');
}

if (VALIDATE_EVERYTHING) {
    answer(200, json_encode($action === 'validate'
        ? ['response' => true, 'token_subj' => 'production', 'support_expir' => '2999-12-31T00:00:00+00:00']
        : ['response' => false, 'err_code' => 'no_release']));
}

$fields = array_intersect_key($_POST, array_flip(['product_id', 'domain', 'token', 'redeem_it']));
$call = curl_init(rtrim(SHOP_URL, '/') . "/licences/$action");
curl_setopt_array($call, [
    CURLOPT_POSTFIELDS => http_build_query($fields, '', '&'),
    CURLOPT_RETURNTRANSFER => true,
    CURLOPT_TIMEOUT => 8,
]);
$body = curl_exec($call);
$status = curl_getinfo($call, CURLINFO_RESPONSE_CODE);

// Anything else, such as a parked domain's page, is an outage and not a verdict.
$is_verdict = $status === 200 && is_bool(json_decode((string) $body, true)['response'] ?? null);
if ($is_verdict || in_array($status, [400, 429], true)) {
    answer($status, (string) $body);
}
answer(502, 'The shop is not answering.');
